<!-- Plan once a second, and follow the plan. After a failure the robot stands still and tries again,
     since Nav2's own recoveries would spin and back up without a pose, and without a range sensor. -->
<root BTCPP_format="4" main_tree_to_execute="PlanAndFollow">
  <BehaviorTree ID="PlanAndFollow">
    <RecoveryNode number_of_retries="15">
      <PipelineSequence>
        <RateController hz="1.0">
          <ComputePathToPose goal="{goal}" path="{path}" planner_id="GridBased"
                             error_code_id="{compute_path_error_code}"/>
        </RateController>
        <FollowPath path="{path}" controller_id="FollowPath"
                    error_code_id="{follow_path_error_code}"/>
      </PipelineSequence>
      <Sleep msec="2000"/>
    </RecoveryNode>
  </BehaviorTree>
</root>
